"""Linear and mixed-integer programs: the sparse program, the one HiGHS wrapper and the one price rule."""
