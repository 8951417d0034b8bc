// What the engine asks of the operating system.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "core/types.hpp"

namespace ttals {

void* allocate_aligned(Count bytes, Count alignment);  // null if there is no memory
void free_aligned(void* data);

// These two are advice, which a system may ignore.
void prefer_huge_pages(void* data, Count bytes);
void read_ahead(std::span<const std::byte> mapped);

// A count that rises when a page fault reads the disk. On Windows any page fault raises it.
Count major_page_faults();

// MinGW computes pow and log on the x87 unit, whose precision differs from thread to thread. This
// fixes it for a scope, so that results repeat.
#if defined(__MINGW32__) && defined(__x86_64__)
class FixedPrecision {
 public:
  FixedPrecision() {
    const std::uint16_t extended = 0x37f;
    asm volatile("fnstcw %0; fldcw %1" : "=m"(before_) : "m"(extended) : "memory");
  }
  ~FixedPrecision() { asm volatile("fldcw %0" : : "m"(before_) : "memory"); }

 private:
  std::uint16_t before_;
};
#else
class FixedPrecision {};
#endif

}  // namespace ttals
