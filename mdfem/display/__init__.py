"""How numbers and figures look, in the report and in a notebook. It knows only plain values."""
