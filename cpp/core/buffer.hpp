// An owned array for bulk data.
#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <new>
#include <span>
#include <type_traits>
#include <utility>

#include "core/types.hpp"

namespace ttals {

// Unlike std::vector it starts uninitialised, so that the threads that fill it take its page
// faults. It is aligned to cache lines, and to huge pages when large: random reads need both.
template <class T>
class Buffer {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  Buffer() = default;
  explicit Buffer(Count size) : data_(allocate(size)), size_(size) {}
  Buffer(Count size, T value) : Buffer(size) { std::fill_n(data(), size, value); }
  Buffer(Buffer&& other) noexcept
      : data_(std::move(other.data_)), size_(std::exchange(other.size_, 0)) {}
  Buffer& operator=(Buffer&& other) noexcept {
    data_ = std::move(other.data_);
    size_ = std::exchange(other.size_, 0);
    return *this;
  }

  Count size() const { return size_; }
  T* data() { return data_.get(); }
  const T* data() const { return data_.get(); }
  T* begin() { return data(); }
  T* end() { return data() + size_; }
  const T* begin() const { return data(); }
  const T* end() const { return data() + size_; }
  T& operator[](Count at) { return data()[at]; }
  const T& operator[](Count at) const { return data()[at]; }

 private:
  struct Free {
    void operator()(T* data) const { std::free(data); }
  };

  static T* allocate(Count size) {
    constexpr Count kCacheLine = 64;
    constexpr Count kHugePage = Count{2} << 20;
    Count bytes = 0;
    if (__builtin_mul_overflow(std::max<Count>(size, 1), sizeof(T), &bytes)) throw std::bad_alloc();
    const bool huge = bytes >= 2 * kHugePage;
    void* data = nullptr;
    if (posix_memalign(&data, huge ? kHugePage : kCacheLine, bytes) != 0) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    if (huge) madvise(data, bytes, MADV_HUGEPAGE);
#endif
    return static_cast<T*>(data);
  }

  std::unique_ptr<T, Free> data_;
  Count size_ = 0;
};

}  // namespace ttals
