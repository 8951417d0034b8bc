// Timing a kernel against the memory bandwidth and the peak flops of the same run.
#pragma once

#include <benchmark/benchmark.h>

#include <functional>

#include "core/types.hpp"

namespace ttals::bench {

// A benchmark's arguments. Reading them sets the thread count.
struct Case {
  explicit Case(const benchmark::State& state);

  Count size;
  int rank;
  int threads;
};

// What one call does. Bytes are those that it reads or writes, whether in a cache or in memory.
struct Work {
  Count items;
  double bytes;
  double flops = 0;
  bool counts_rereads = false;  // or else each byte counts once
};

void measure(benchmark::State& state, Work work, const std::function<void()>& kernel);

// Ranges of arguments, for `Apply`.
void over_sizes_and_ranks(benchmark::internal::Benchmark* benchmark);
void over_ranks_of_plain_updates(benchmark::internal::Benchmark* benchmark);  // they hold R^4
void over_sizes(benchmark::internal::Benchmark* benchmark);
void over_decades(benchmark::internal::Benchmark* benchmark);

// Registers a kernel for real values under its own name, and for complex ones as complex_<name>.
// NOLINTBEGIN(bugprone-macro-parentheses): a template's name cannot be in parentheses.
#define BENCHMARK_BOTH_TYPES(kernel, arguments)               \
  BENCHMARK(kernel<double>)->Name(#kernel)->Apply(arguments); \
  BENCHMARK(kernel<Complex>)->Name("complex_" #kernel)->Apply(arguments)
// NOLINTEND(bugprone-macro-parentheses)

}  // namespace ttals::bench
