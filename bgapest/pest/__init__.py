"""PEST's file formats: templates, instructions and matrices. Knows nothing of inversion."""
