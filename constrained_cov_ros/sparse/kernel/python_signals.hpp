// Lets Python's signal handlers run during a long computation, and stop it by raising.
#pragma once

#include <Python.h>

#include "interrupt.hpp"

namespace ccov {

// Only Python's main thread runs handlers. A handler's error stays set while the kernel unwinds,
// and Cython then raises it in place of `Interrupted`.
inline void watch_signals(unsigned long main_thread) {
  static unsigned long main;
  main = main_thread;
  is_signalled = [] {
    if (PyThread_get_thread_ident() != main) return false;
    const PyGILState_STATE state = PyGILState_Ensure();
    const bool has_raised = PyErr_CheckSignals() != 0;
    PyGILState_Release(state);
    return has_raised;
  };
}

}  // namespace ccov
