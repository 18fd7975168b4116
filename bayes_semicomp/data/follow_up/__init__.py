"""Who is followed and at risk when."""
