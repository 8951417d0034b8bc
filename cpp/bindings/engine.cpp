// The engine's module. It is linked with each vector level's engine, under that level's name.
#include "bindings/engine.hpp"

#ifndef _WIN32
#include <pthread.h>
#endif

#include <array>
#include <string>

namespace ttals::bindings {
namespace {

// Counts the vector levels beyond the baseline that the CPU and the system both support.
#if defined(__x86_64__) && defined(_WIN32)
// clang-cl does not link the library that __builtin_cpu_supports needs.
int wider_levels() {
  const auto cpuid = [](unsigned leaf) {
    std::array<unsigned, 4> words{};
    asm("cpuid"
        : "=a"(words[0]), "=b"(words[1]), "=c"(words[2]), "=d"(words[3])
        : "a"(leaf), "c"(0));
    return words;
  };
  const auto has = [](unsigned word, unsigned bits) { return (word & bits) == bits; };
  constexpr unsigned kFmaAndXsave = 1U << 12 | 1U << 27;
  constexpr unsigned kAvx2AndBmi = 1U << 3 | 1U << 5 | 1U << 8;
  constexpr unsigned kAvx512 = 1U << 16 | 1U << 17 | 1U << 30 | 1U << 31;  // F, DQ, BW and VL
  constexpr unsigned kSavesYmm = 0x06;
  constexpr unsigned kSavesZmm = 0xe6;
  if (cpuid(0)[0] < 7 || !has(cpuid(1)[2], kFmaAndXsave)) return 0;
  unsigned saved = 0;
  asm volatile("xgetbv" : "=a"(saved) : "c"(0) : "edx");
  if (!has(cpuid(7)[1], kAvx2AndBmi) || !has(saved, kSavesYmm)) return 0;
  return has(cpuid(7)[1], kAvx512) && has(saved, kSavesZmm) ? 2 : 1;
}
#elif defined(__x86_64__)
int wider_levels() {
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                        __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
  const bool has_avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                          __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
  if (!has_avx2) return 0;
  return has_avx512 ? 2 : 1;
}
#else
int wider_levels() { return 0; }
#endif

// From the narrowest to the widest. Ask the baseline module: the others may not even load.
std::vector<std::string> supported_levels() {
  std::vector<std::string> levels{"baseline", "avx2", "avx512"};
  levels.resize(1 + wider_levels());
  return levels;
}

// The cores of all of OpenMP's places, which are none unless threads are to be bound.
std::vector<int> cores_of_places() {
  std::vector<int> cores;
  // GNU OpenMP binds a thread when it first needs its place. After this, it leaves it alone.
  if (omp_get_proc_bind() == omp_proc_bind_false || omp_get_place_num() < 0) return cores;
  for (int place = 0; place < omp_get_num_places(); ++place) {
    const std::size_t known = cores.size();
    cores.resize(known + omp_get_place_num_procs(place));
    omp_get_place_proc_ids(place, cores.data() + known);
  }
  return cores;
}

// After a fork, GNU OpenMP would wait for ever on pool threads that the child does not have.
void end_thread_pool_before_forks() {
#if !defined(KMP_VERSION_MAJOR) && !defined(_WIN32)
  pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
#endif
}

}  // namespace

PYBIND11_MODULE(_engine, module) {
  watch_for_signals();
  end_thread_pool_before_forks();
  module.def("supported_levels", &supported_levels);
  module.def("threads", &omp_get_max_threads);
  module.def("set_threads", &omp_set_num_threads);
  module.def("cores_of_places", &cores_of_places);
  module.def("parallel_seconds", [] { return parallel_seconds; });
  module.def("add_spare_bytes", [](Count bytes) { memory_blocks.add_to_budget(bytes); });
  bind_dense(module);
  bind_sampling(module);
  bind_sparse(module);
  bind_index(module);
  bind_gather(module);
  bind_cross(module);
  bind_completion(module);
}

}  // namespace ttals::bindings
