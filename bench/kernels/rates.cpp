#include "rates.hpp"

#include <algorithm>
#include <string>

#include "core/buffer.hpp"
#include "core/parallel.hpp"
#include "core/row.hpp"

namespace ttals::bench {
namespace {

// 1 and OpenMP's own count, as it stood before any benchmark changed it.
const std::vector<Count>& thread_counts() {
  static const auto counts =
      thread_count() > 1 ? std::vector<Count>{1, thread_count()} : std::vector<Count>{1};
  return counts;
}

// In bytes a second: the best of a few reads of an array far larger than the caches. A thread reads
// several streams at once, as the kernels do, since one alone leaves the prefetchers idle.
double bandwidth() {
  using Stripe = Row<2 * kLanes>;
  constexpr Count kStreams = 8, kLength = Count{1} << 24;
  static const Buffer<double> data(kStreams * kLength, 1.0);
  double best = 0;
  for (int repeat = 0; repeat < 3; ++repeat) {
    const double began = omp_get_wtime();
    parallel_blocks(kLength, Count{1} << 16, [&](Count begin, Count end) {
      Stripe sum;
      for (Count at = begin; at < end; at += 2 * kLanes) {
        for (Count stream = 0; stream < kStreams; ++stream) {
          sum.add(1, Stripe::load(&data[stream * kLength + at]));
        }
      }
      const Stripe total = sum;
      benchmark::DoNotOptimize(total);
    });
    best = std::max(best, 8.0 * data.size() / (omp_get_wtime() - began));
  }
  return best;
}

// In flops a second: the best of a few runs of independent multiply-adds that stay in registers.
double peak_flops() {
  using Sums = Row<12 * kLanes>;
  constexpr Count kSteps = Count{1} << 20;
  static const Buffer<double> ones(12 * kLanes, 1.0);
  double best = 0;
  for (int repeat = 0; repeat < 5; ++repeat) {
    const Count tasks = Count{4} * thread_count();
    const double began = omp_get_wtime();
    parallel_for(tasks, [&](Count) {
      Sums sums = Sums::load(ones.data());
      for (Count step = 0; step < kSteps; ++step) sums.add(1e-9, sums);
      const Sums total = sums;
      benchmark::DoNotOptimize(total);
    });
    best = std::max(best, 24.0 * kLanes * kSteps * tasks / (omp_get_wtime() - began));
  }
  return best;
}

// Only then do its bytes say how much of the bandwidth a kernel uses.
bool comes_from_memory(Work work) {
  double cache = 0;
  for (const auto& level : benchmark::CPUInfo::Get().caches) cache += level.size;
  return !work.counts_rereads && cache > 0 && work.bytes > 4 * cache;
}

void over(benchmark::internal::Benchmark* benchmark, const std::vector<Count>& sizes,
          const std::vector<Count>& ranks, const std::vector<Count>& threads) {
  benchmark->ArgNames({"size", "rank", "threads"})->ArgsProduct({sizes, ranks, threads});
  benchmark->UseRealTime()->Unit(benchmark::kMicrosecond);
}

}  // namespace

Case::Case(const benchmark::State& state)
    : size(state.range(0)),
      rank(static_cast<int>(state.range(1))),
      threads(static_cast<int>(state.range(2))) {
  omp_set_num_threads(threads);
}

void measure(benchmark::State& state, Work work, const std::function<void()>& kernel) {
  while (state.KeepRunning()) kernel();
  const auto rate = [](double amount) {
    return benchmark::Counter(amount, benchmark::Counter::kIsIterationInvariantRate);
  };
  state.counters["items"] = rate(work.items);
  state.counters["bytes"] = rate(work.bytes);
  state.counters["flops"] = rate(work.flops);
  // A shared machine's limits drift, so each case measures its own.
  if (work.flops > 0) state.counters["of_peak"] = rate(work.flops / peak_flops());
  if (comes_from_memory(work)) state.counters["of_bandwidth"] = rate(work.bytes / bandwidth());
}

void over_sizes_and_ranks(benchmark::internal::Benchmark* benchmark) {
  over(benchmark, {1'000, 30'000}, {4, 8, 12, 24, 32}, thread_counts());
  benchmark->ArgsProduct(
      {{1'000}, {64, 128}, thread_counts()});  // a longer core would be gigabytes
}

void over_ranks_of_plain_updates(benchmark::internal::Benchmark* benchmark) {
  over(benchmark, {1'000, 30'000}, {4, 8, 12, 24, 32}, thread_counts());
  benchmark->ArgsProduct({{1'000}, {64}, thread_counts()});
}

void over_sizes(benchmark::internal::Benchmark* benchmark) {
  over(benchmark, {1'000, 30'000}, {0}, thread_counts());
}

void over_decades(benchmark::internal::Benchmark* benchmark) {
  over(benchmark, {1'000, 10'000, 100'000, 1'000'000, 10'000'000}, {8}, {1});
}

}  // namespace ttals::bench

int main(int count, char** arguments) {
  // Google Benchmark's own half second a case would be long for so many. A later flag wins.
  std::string least_time = "--benchmark_min_time=0.15";
  std::vector<char*> all(arguments, arguments + count++);
  all.insert(all.begin() + 1, least_time.data());
  benchmark::Initialize(&count, all.data());
  if (benchmark::ReportUnrecognizedArguments(count, all.data())) return 2;

  benchmark::AddCustomContext("vector_level", TTALS_LEVEL);
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
}
