"""The classes that the public functions return, and the opening of saved ones."""
