"""The daily diagnosis of the stored readings."""
