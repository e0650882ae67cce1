// Runs a forest of tasks on a bounded number of threads.
#pragma once

#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>

#include "interrupt.hpp"

namespace ccov {

enum class Direction { kLeavesFirst, kRootsFirst };

// Calls work(task, thread), where threads count from 0.
// `parent` is -1 for a root. The first exception stops all tasks at their next checkpoint, and is
// thrown here.
template <class Work>
void run_tasks(const Ints& parent, Direction direction, int threads, Work work) {
  const int count = static_cast<int>(parent.size());
  Ints blockers(count, 0), ready;
  const Lists unblocks = group(count, [&](auto emit) {
    for (int task = 0; task < count; ++task) {
      if (parent[task] < 0) continue;
      if (direction == Direction::kLeavesFirst) emit(task, parent[task]);
      else emit(parent[task], task);
    }
  });
  for (const int task : unblocks.item) ++blockers[task];
  ready.reserve(count);
  for (int task = 0; task < count; ++task) {
    if (blockers[task] == 0) ready.push_back(task);
  }

  std::mutex mutex;
  std::condition_variable changed;
  std::exception_ptr failure;
  std::atomic<bool> has_failed = false;
  int unfinished = count;
  const auto serve = [&](int thread) {
    const std::atomic<bool>* outer = std::exchange(watch.has_failed, &has_failed);
    std::unique_lock lock(mutex);
    try {
      while (unfinished > 0 && !failure) {
        if (ready.empty()) {  // the calling thread must see a signal even while it waits
          changed.wait_for(lock, kSignalPeriod);
          lock.unlock();
          checkpoint(kWorkPerLook);
          lock.lock();
          continue;
        }
        const int task = ready.back();
        ready.pop_back();
        lock.unlock();
        work(task, thread);
        lock.lock();
        --unfinished;
        for (const int next : unblocks[task]) {
          if (--blockers[next] == 0) ready.push_back(next);
        }
        changed.notify_all();
      }
    } catch (...) {
      if (!lock) lock.lock();
      if (!has_failed.exchange(true)) failure = std::current_exception();
      changed.notify_all();
    }
    watch.has_failed = outer;
  };
  std::vector<std::thread> helpers;
  helpers.reserve(std::max(0, std::min(threads, count)));
  try {
    for (int t = 1; t < std::min(threads, count); ++t) helpers.emplace_back(serve, t);
  } catch (const std::system_error&) {
    // With fewer threads than asked for, the answer is the same.
  }
  serve(0);
  for (std::thread& helper : helpers) helper.join();
  if (failure) std::rethrow_exception(failure);
}

// One pass over a small matrix is over before a thread has started.
inline int threads_for(Size entries, int most) { return entries > 200000 ? std::max(most, 1) : 1; }

// Calls work(from, to) on one share of [0, count) per thread.
template <class Work>
void run_shares(int count, int threads, Work work) {
  if (threads == 1) return work(0, count);
  run_tasks(Ints(threads, -1), Direction::kRootsFirst, threads, [&](Size share, int) {
    work(static_cast<int>(count * share / threads), static_cast<int>(count * (share + 1) / threads));
  });
}

}  // namespace ccov
