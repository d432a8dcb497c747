"""One method a file. `base.py` says what a method declares, and `methods.py` is the table of them."""
