"""Prior distributions, ours and PyMC's, and the set of them that a fit takes."""
