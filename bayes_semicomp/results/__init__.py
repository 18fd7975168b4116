"""What a fit returns: curves, effects and their summaries."""
