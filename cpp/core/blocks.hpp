// Memory for buffers. Large blocks can be kept for reuse, since the kernel clears each new page.
#pragma once

#include <algorithm>
#include <atomic>
#include <mutex>
#include <new>
#include <vector>

#include "core/system.hpp"
#include "core/types.hpp"

namespace ttals {

struct Block {
  void* data;
  Count bytes;
};

class Blocks {
 public:
  // Aligned to cache lines, and to huge pages when large: random reads need both.
  Block take(Count bytes) {
    if (bytes < kLarge) return allocate(bytes, kCacheLine);
    bytes = ceil_div(bytes, kHugePage) * kHugePage;
    if (budget_ > 0) {
      const std::scoped_lock held(lock_);
      const auto waste = [bytes](Block block) { return static_cast<Key>(block.bytes - bytes); };
      const auto best = std::ranges::min_element(spare_, {}, waste);
      if (best != spare_.end() && waste(*best) <= static_cast<Key>(bytes)) {
        const Block block = *best;
        spare_.erase(best);
        return block;
      }
    }
    const Block block = allocate(bytes, kHugePage);
    prefer_huge_pages(block.data, bytes);
    return block;
  }

  void give_back(Block block) {
    if (block.bytes < kLarge || block.bytes > budget_) return free_aligned(block.data);
    const std::scoped_lock held(lock_);
    spare_.push_back(block);
    trim_to(budget_);
  }

  // Changes how many bytes may lie spare. Each caller takes back what it has added.
  void add_to_budget(Count bytes) {
    const std::scoped_lock held(lock_);
    budget_ += bytes;
    trim_to(budget_);
  }

 private:
  static constexpr Count kCacheLine = 64;
  static constexpr Count kHugePage = Count{2} << 20;
  static constexpr Count kLarge = 2 * kHugePage;

  // Spare blocks are given up before an allocation is.
  Block allocate(Count bytes, Count alignment) {
    while (true) {
      if (void* data = allocate_aligned(bytes, alignment)) return {data, bytes};
      const std::scoped_lock held(lock_);
      if (spare_.empty()) throw std::bad_alloc();
      trim_to(0);
    }
  }

  // Frees the blocks that have lain longest.
  void trim_to(Count most) {
    Count total = 0;
    for (const Block& block : spare_) total += block.bytes;
    for (; total > most; spare_.erase(spare_.begin())) {
      total -= spare_.front().bytes;
      free_aligned(spare_.front().data);
    }
  }

  std::mutex lock_;
  std::atomic<Count> budget_ = 0;
  std::vector<Block> spare_;
};

inline Blocks memory_blocks;

}  // namespace ttals
