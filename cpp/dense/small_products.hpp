// Many small products, whose rows and matrices lie anywhere in memory.
//
// Consecutive products with the same matrix are done together, as a block that stays in registers.
// Each sum still takes its terms in order, so the bits do not depend on how they are grouped.
#pragma once

#include <array>
#include <span>

#include "core/matrix.hpp"

namespace ttals {

// What the matrices of a batch have in common.
struct MatrixLayout {
  int height;
  int width;
  Count stride = width;    // between rows
  bool is_random = false;  // they come from memory in no order, so are worth fetching ahead
};

// That of a core whose slices are used in no order. A small core stays in cache.
inline MatrixLayout random_slices(Core core) {
  return {core.outer, core.inner, core.inner, core.size * core.outer * core.inner > (1 << 16)};
}

template <bool Adds>
struct RowProduct {
  const double* row;
  const double* matrix;
  double* out;
};
using SetRow = RowProduct<false>;  // out = row @ matrix
using AddRow = RowProduct<true>;   // out += row @ matrix

// matrix += outer(left, right)
struct AddOuter {
  const double* left;
  const double* right;
  double* matrix;
};

void compute(std::span<const SetRow> products, MatrixLayout layout);
void compute(std::span<const AddRow> products, MatrixLayout layout);
void compute(std::span<const AddOuter> products, MatrixLayout layout);

// Collects products, and computes them whenever it is full and at its end.
template <class Product>
class ProductQueue {
 public:
  explicit ProductQueue(MatrixLayout layout) : layout_(layout) {}
  ProductQueue(const ProductQueue&) = delete;
  ProductQueue& operator=(const ProductQueue&) = delete;
  ~ProductQueue() { flush(); }

  void push(Product product) {
    products_[count_++] = product;
    if (count_ == products_.size()) flush();
  }

 private:
  void flush() {
    compute({products_.data(), count_}, layout_);
    count_ = 0;
  }

  MatrixLayout layout_;
  std::size_t count_ = 0;
  std::array<Product, 512> products_;
};

}  // namespace ttals
