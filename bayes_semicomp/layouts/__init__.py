"""Converters from long tables to a cohort."""
