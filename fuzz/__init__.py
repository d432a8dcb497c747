"""Fuzzing of the readers. Any input must give a result or an EpispecError, quickly and in little memory."""
