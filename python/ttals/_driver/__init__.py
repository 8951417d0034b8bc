"""Running a method: settings -> rank policy -> plan -> the sweep loop -> result."""
