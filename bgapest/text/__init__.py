"""Files and text as users save them, and numbers as Fortran reads and writes them."""
