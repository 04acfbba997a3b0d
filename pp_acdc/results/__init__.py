"""An operating point to the `res_*` tables."""
