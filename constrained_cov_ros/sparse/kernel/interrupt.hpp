// Lets a long computation stop early: at Ctrl-C, or once another of its threads has failed.
#pragma once

#include <atomic>
#include <chrono>

#include "common.hpp"

namespace ccov {

struct Interrupted : std::exception {};

// The binding's question whether this thread should stop. It may wait for a lock, so it is rare.
inline bool (*is_signalled)() = [] { return false; };
constexpr std::chrono::milliseconds kSignalPeriod{100};

struct Watch {
  const std::atomic<bool>* has_failed = nullptr;  // whether any thread of the same tasks has
  Size work = 0;                                  // since the last look
  std::chrono::steady_clock::time_point next_question;
  bool must_stop = false;
};
inline thread_local Watch watch;

// Multiplications between two looks, which take about a millisecond at most.
constexpr Size kWorkPerLook = 1 << 20;

// Counts `work` multiplications. A hot function, which must not throw, returns if this is true, and
// its caller then calls `checkpoint`.
inline bool must_stop(Size work) {
  Watch& own = watch;
  if (own.must_stop || (own.work += work) < kWorkPerLook) return own.must_stop;
  own.work = 0;
  if (own.has_failed && *own.has_failed) return own.must_stop = true;
  const auto now = std::chrono::steady_clock::now();
  if (now < own.next_question) return false;
  own.next_question = now + kSignalPeriod;
  return own.must_stop = is_signalled();
}

inline void checkpoint(Size work = 0) {
  if (!must_stop(work)) return;
  watch.must_stop = false;
  throw Interrupted();
}

// Calls pass(first, last) on parts of the columns [from, to), with checkpoints between them. Only
// to touch a large front takes a good part of a second.
template <class Pass>
CCOV_INLINE void in_parts(int from, int to, int height, Pass pass) {
  constexpr int kColumns = 128;
  for (; to - from > kColumns; from += kColumns) {
    pass(from, from + kColumns);
    checkpoint(Size{kColumns} * height);
  }
  pass(from, to);
}

}  // namespace ccov
