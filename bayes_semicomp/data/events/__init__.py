"""From the columns that record events to their times, or to the windows in which they lie."""
