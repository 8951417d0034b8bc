// An owned array for bulk data.
#pragma once

#include <algorithm>
#include <memory>
#include <new>
#include <span>
#include <type_traits>
#include <utility>

#include "core/blocks.hpp"

namespace ttals {

// Unlike std::vector it starts uninitialised, so that the threads that fill it take its page
// faults.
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
    Count bytes;
    void operator()(T* data) const { memory_blocks.give_back({data, bytes}); }
  };

  static std::unique_ptr<T, Free> allocate(Count size) {
    if (size > (Count{1} << 60) / Count{sizeof(T)}) throw std::bad_alloc();
    const Block block = memory_blocks.take(std::max<Count>(size, 1) * Count{sizeof(T)});
    return {static_cast<T*>(block.data), Free{block.bytes}};
  }

  std::unique_ptr<T, Free> data_;
  Count size_ = 0;
};

}  // namespace ttals
