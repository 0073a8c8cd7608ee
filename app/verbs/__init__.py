"""The public functions, each beside the record that it returns."""
