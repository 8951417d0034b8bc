// The engine's only use of OpenMP. The thread count is the calling thread's OpenMP setting.
#pragma once

#include <omp.h>

#include <algorithm>
#include <atomic>
#include <exception>

#include "core/system.hpp"
#include "core/types.hpp"

namespace ttals {

// Run by the calling thread between tasks. It throws to abandon the work.
inline void (*poll_interrupt)() = nullptr;

// For a long task that may be running outside any parallel loop.
inline void poll_if_serial() {
  if (poll_interrupt != nullptr && omp_in_parallel() == 0) poll_interrupt();
}

// The calling thread's wall time in loops of more than one task. The rest of its time is serial.
inline thread_local double parallel_seconds = 0;

inline int thread_count() { return omp_in_parallel() != 0 ? 1 : omp_get_max_threads(); }

// Within a task: which of the thread_count() threads has it.
inline int thread_number() { return omp_get_thread_num(); }

namespace detail {

// Not a template, so that each loop in the engine compiles to its body alone.
[[gnu::noinline]] inline void run_tasks(Count tasks, void (*run)(const void*, Count),
                                        const void* body) {
  const bool outermost = omp_in_parallel() == 0;
  const bool polls = poll_interrupt != nullptr && outermost;
  const double uncounted = omp_get_wtime() - parallel_seconds;
  std::atomic<Count> next = 0;
  std::atomic_flag failed;
  std::exception_ptr failure;
#pragma omp parallel if (tasks > 1 && thread_count() > 1)
  try {
    [[maybe_unused]] const FixedPrecision precision;
    for (Count task = next++; task < tasks; task = next++) {
      run(body, task);
      if (polls && omp_get_thread_num() == 0) poll_interrupt();
    }
  } catch (...) {
    next = tasks;
    if (!failed.test_and_set()) failure = std::current_exception();
  }
  if (outermost && tasks > 1) parallel_seconds = omp_get_wtime() - uncounted;
  if (failure) std::rethrow_exception(failure);
}

}  // namespace detail

// Calls body(task) for each task in [0, tasks), handed out in order as threads come free.
// The first exception stops the loop and reaches the caller.
template <class Body>
void parallel_for(Count tasks, const Body& body) {
  detail::run_tasks(
      tasks, [](const void* erased, Count task) { (*static_cast<const Body*>(erased))(task); },
      &body);
}

// Calls body(begin, end) on consecutive blocks of `block` items. The blocks do not depend on the
// thread count, so neither do sums that are kept by block.
template <class Body>
void parallel_blocks(Count count, Count block, const Body& body) {
  parallel_for(ceil_div(count, block),
               [&](Count task) { body(task * block, std::min(count, (task + 1) * block)); });
}

}  // namespace ttals
