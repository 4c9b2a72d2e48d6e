"""The classical codes from which the families are assembled."""
