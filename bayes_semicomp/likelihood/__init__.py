"""The compiled likelihood of the episode table, with the frailty integrated out."""
