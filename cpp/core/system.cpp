#include "core/system.hpp"

#ifdef _WIN32
#include <malloc.h>
#include <windows.h>
// It needs windows.h first.
#include <psapi.h>
#else
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>
#endif

#include <cstdint>
#include <cstdlib>

namespace ttals {

#ifdef _WIN32

void* allocate_aligned(Count bytes, Count alignment) {
  return _aligned_malloc(bytes > 0 ? bytes : 1, alignment);
}

void free_aligned(void* data) { _aligned_free(data); }

void prefer_huge_pages(void* /*data*/, Count /*bytes*/) {}  // They need a privilege.

void read_ahead(std::span<const std::byte> mapped) {
  WIN32_MEMORY_RANGE_ENTRY range{const_cast<std::byte*>(mapped.data()), mapped.size()};
  PrefetchVirtualMemory(GetCurrentProcess(), 1, &range, 0);
}

Count major_page_faults() {
  PROCESS_MEMORY_COUNTERS counters{};
  K32GetProcessMemoryInfo(GetCurrentProcess(), &counters, sizeof counters);
  return counters.PageFaultCount;
}

#else

void* allocate_aligned(Count bytes, Count alignment) {
  void* data = nullptr;
  return posix_memalign(&data, alignment, bytes > 0 ? bytes : 1) == 0 ? data : nullptr;
}

void free_aligned(void* data) { std::free(data); }

void prefer_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] Count bytes) {
#ifdef MADV_HUGEPAGE
  madvise(data, bytes, MADV_HUGEPAGE);
#endif
}

void read_ahead(std::span<const std::byte> mapped) {
  const auto page = static_cast<std::uintptr_t>(sysconf(_SC_PAGESIZE));
  const std::uintptr_t offset = reinterpret_cast<std::uintptr_t>(mapped.data()) % page;
  madvise(const_cast<std::byte*>(mapped.data()) - offset, mapped.size() + offset, MADV_WILLNEED);
}

Count major_page_faults() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return usage.ru_majflt;
}

#endif

}  // namespace ttals
