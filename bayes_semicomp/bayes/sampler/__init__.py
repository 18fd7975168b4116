"""The model's compiled density, the map that whitens it, and the samplers."""
