"""The NPMLE, its bootstrap and its tests."""
