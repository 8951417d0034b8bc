// Arrays that lie in a mapped file, where a read may have to wait for the disk or meet damage.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <stdexcept>

#include "core/buffer.hpp"

namespace ttals {

constexpr Count kRangesPerTask = 4096;
constexpr Count kPageBytes = 4096;  // under one checksum, whatever the system's page size

using Checksum = std::uint32_t;

struct Damage : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// One for each page: the low half of the sum of split_mix(word, its place in the page), over the
// page's 64-bit words. A last word that is short is padded with zeros.
Buffer<Checksum> page_checksums(std::span<const std::byte> bytes);

// It remembers which pages it has checked, so each is read from the disk and checked only once.
// Several threads may use it at once.
class Pages {
 public:
  Pages(std::span<const std::byte> bytes, const Checksum* checksums);

  // Gets these ranges of items ready to be read, or throws Damage. If the file seems not to be
  // cached, it asks the kernel for them all before it waits for any.
  void fetch(std::span<const Range> ranges, Count item_bits);

 private:
  bool is_cached(std::span<const Count> pages) const;
  void request(std::span<const Count> pages) const;

  std::span<const std::byte> bytes_;
  const Checksum* checksums_;
  Buffer<bool> checked_;
};

// An array, in memory or in a file.
struct Stored {
  const std::byte* data = nullptr;
  Count size = 0;
  int item_bytes = 0;
  Pages* pages = nullptr;  // if it lies in a file

  template <class T>
  const T* as() const {
    return reinterpret_cast<const T*>(data);
  }
  Count bytes() const { return size * item_bytes; }
  void fetch(std::span<const Range> ranges, Count item_bits) const {
    if (pages != nullptr) pages->fetch(ranges, item_bits);
  }
};

}  // namespace ttals
