/* What every kernel includes. setup.py precompiles it, once an instruction path. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <numpy/ndarrayobject.h>

#include "simd.h"
