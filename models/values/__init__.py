"""The small values that everything else is made of: fields, figures, instants, periods and errors."""
