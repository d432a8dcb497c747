"""A compiled model: its description, its values, its functions, and how it is loaded."""

from epispec.model.model import Model

__all__ = ["Model"]
