"""The numerics of a forecast: its odds, where its spread comes from, the future's draws, and the largest rate."""
