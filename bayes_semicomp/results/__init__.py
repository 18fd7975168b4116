"""What a fit returns: effects, their summaries, and the saved file."""
