"""A class for each distribution that a spec can name. The reader, the compiler and the methods all ask these."""
