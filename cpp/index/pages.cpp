#include "index/pages.hpp"

#include <cstring>
#include <mutex>
#include <vector>

#include "core/hash.hpp"
#include "core/parallel.hpp"
#include "core/system.hpp"

namespace ttals {
namespace {

constexpr Count kPagesPerTask = 64;
constexpr Count kProbes = 32;          // pages that are read to learn whether the rest are cached
constexpr Count kLongestRequest = 32;  // pages; Linux cuts a request short at its read-ahead size
constexpr Count kLongestGap = 4;       // pages that are read in vain to save a request

Checksum checksum_of(std::span<const std::byte> bytes, Count page) {
  constexpr Count kWord = sizeof(Key);
  const std::byte* first = bytes.data() + page * kPageBytes;
  const Count size = std::min(kPageBytes, std::ssize(bytes) - page * kPageBytes);
  const auto mixed = [first](Count place, Count length) {
    Key word = 0;
    std::memcpy(&word, first + place * kWord, length);
    return split_mix(word, place);
  };
  Key sum = size % kWord == 0 ? 0 : mixed(size / kWord, size % kWord);
  for (Count place = 0; place < size / kWord; ++place) sum += mixed(place, kWord);
  return static_cast<Checksum>(sum);
}

void keep_distinct(std::vector<Count>& pages) {
  std::sort(pages.begin(), pages.end());
  pages.erase(std::unique(pages.begin(), pages.end()), pages.end());
}

}  // namespace

Buffer<Checksum> page_checksums(std::span<const std::byte> bytes) {
  Buffer<Checksum> checksums(ceil_div(std::ssize(bytes), kPageBytes));
  parallel_blocks(checksums.size(), kPagesPerTask, [&](Count begin, Count end) {
    for (Count page = begin; page < end; ++page) checksums[page] = checksum_of(bytes, page);
  });
  return checksums;
}

Pages::Pages(std::span<const std::byte> bytes, const Checksum* checksums)
    : bytes_(bytes),
      checksums_(checksums),
      checked_(ceil_div(std::ssize(bytes), kPageBytes), false) {}

void Pages::fetch(std::span<const Range> ranges, Count item_bits) {
  constexpr Count kPageBits = 8 * kPageBytes;
  std::vector<Count> pages;
  std::mutex lock;
  parallel_blocks(std::ssize(ranges), kRangesPerTask, [&](Count begin, Count end) {
    std::vector<Count> unchecked;
    for (const auto [first, count] : ranges.subspan(begin, end - begin)) {
      const Count stop = count == 0 ? 0 : ceil_div((first + count) * item_bits, kPageBits);
      for (Count page = first * item_bits / kPageBits; page < stop; ++page) {
        if (!__atomic_load_n(&checked_[page], __ATOMIC_RELAXED)) unchecked.push_back(page);
      }
    }
    keep_distinct(unchecked);
    const std::scoped_lock held(lock);
    pages.insert(pages.end(), unchecked.begin(), unchecked.end());
  });
  if (pages.empty()) return;
  keep_distinct(pages);
  if (!is_cached(pages)) request(pages);
  parallel_blocks(std::ssize(pages), kPagesPerTask, [&](Count begin, Count end) {
    for (const Count page : std::span(pages).subspan(begin, end - begin)) {
      if (checksum_of(bytes_, page) != checksums_[page]) throw Damage("a checksum does not match");
      __atomic_store_n(&checked_[page], true, __ATOMIC_RELAXED);
    }
  });
}

// mincore would be simpler, but calls every page cached in a file that the user may not write.
bool Pages::is_cached(std::span<const Count> pages) const {
  const Count before = major_page_faults();
  for (std::size_t at = 0; at < pages.size(); at += 1 + pages.size() / kProbes) {
    [[maybe_unused]] const std::byte first =
        *static_cast<const volatile std::byte*>(&bytes_[pages[at] * kPageBytes]);
    if (major_page_faults() != before) return false;
  }
  return true;
}

void Pages::request(std::span<const Count> pages) const {
  for (auto first = pages.begin(), last = first; first != pages.end(); first = ++last) {
    while (last + 1 != pages.end() && last[1] - last[0] <= 1 + kLongestGap &&
           last[1] - *first < kLongestRequest) {
      ++last;
    }
    const std::byte* begin = &bytes_[*first * kPageBytes];
    const std::byte* end =
        bytes_.data() + std::min<Count>(std::ssize(bytes_), (*last + 1) * kPageBytes);
    read_ahead({begin, end});
  }
}

}  // namespace ttals
