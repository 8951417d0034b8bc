// The engine's module. It is linked with each vector level's engine, under that level's name.
#include "bindings/engine.hpp"

#include <pthread.h>

#include <string>

namespace ttals::bindings {
namespace {

// From the narrowest to the widest. Ask the baseline module: the others may not even load.
std::vector<std::string> supported_levels() {
  std::vector<std::string> levels{"baseline"};
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
      __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2")) {
    levels.emplace_back("avx2");
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")) {
      levels.emplace_back("avx512");
    }
  }
#endif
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
#ifndef KMP_VERSION_MAJOR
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
