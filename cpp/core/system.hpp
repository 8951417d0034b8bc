// What the engine asks of the operating system. Only system.cpp knows which one that is.
#pragma once

#include <cstddef>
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

}  // namespace ttals
