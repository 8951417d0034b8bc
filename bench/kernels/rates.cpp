#include "rates.hpp"

#include <map>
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

std::map<Count, double> bandwidth;  // bytes a second, by thread count

// The best of a few reads of an array far larger than the caches.
void measure_bandwidth() {
  using Stripe = Row<4 * kLanes>;
  const Buffer<double> data(Count{1} << 27, 1.0);
  for (const Count threads : thread_counts()) {
    omp_set_num_threads(static_cast<int>(threads));
    for (int repeat = 0; repeat < 5; ++repeat) {
      const double began = omp_get_wtime();
      parallel_blocks(data.size(), Count{1} << 18, [&](Count begin, Count end) {
        Stripe sum;
        for (Count at = begin; at < end; at += 4 * kLanes) sum.add(1, Stripe::load(&data[at]));
        const Stripe total = sum;
        benchmark::DoNotOptimize(total);
      });
      const double rate = 8.0 * data.size() / (omp_get_wtime() - began);
      bandwidth[threads] = std::max(bandwidth[threads], rate);
    }
  }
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
  if (comes_from_memory(work)) {
    state.counters["of_bandwidth"] = rate(work.bytes / bandwidth.at(Case(state).threads));
  }
}

void over_sizes_and_ranks(benchmark::internal::Benchmark* benchmark) {
  over(benchmark, {1'000, 30'000}, {4, 8, 12, 24}, thread_counts());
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

  ttals::bench::measure_bandwidth();
  benchmark::AddCustomContext("vector_level", TTALS_LEVEL);
  for (const auto& [threads, rate] : ttals::bench::bandwidth) {
    benchmark::AddCustomContext("bandwidth/" + std::to_string(threads), std::to_string(rate));
  }
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
}
