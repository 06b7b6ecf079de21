"""Figures, by matplotlib (the extra `plot`). Imported only when one is drawn."""
