// Gives the engine's module the name of one vector level, TTALS_ENTRY being PyInit_<that name>.
// It is all of the bindings that is compiled for each level.
#include <Python.h>

PyMODINIT_FUNC PyInit__engine();  // NOLINT(bugprone-reserved-identifier): Python's naming

PyMODINIT_FUNC TTALS_ENTRY() { return PyInit__engine(); }
