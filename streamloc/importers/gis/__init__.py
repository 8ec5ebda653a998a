"""Layers and tables of mains: their files, the meaning of their columns, and their joints."""
