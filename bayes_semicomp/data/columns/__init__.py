"""Reading single columns of the user's table: cells, codes, dates, statuses, ids and the treatment."""
