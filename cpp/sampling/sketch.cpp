#include "sampling/sketch.hpp"

#include "core/partition.hpp"
#include "core/symmetric.hpp"
#include "dense/bilinear.hpp"
#include "dense/multiply.hpp"
#include "dense/small_products.hpp"
#include "keys/numbering.hpp"
#include "keys/sort.hpp"

namespace ttals {
namespace {

constexpr Count kRowsPerTask = 2048;
constexpr Count kLargestGroup = 256;  // rows, in a Gram matrix's sum

// For each group of rows from `first` on, packs the outer product of its major row and the
// weighted sum of those of its minor rows.
void pack_groups(const Sketch& sketch, const Buffer<Count>& groups, Count first, MatrixOut majors,
                 MatrixOut minors) {
  const ChainRows& minor = sketch.minor();
  parallel_blocks(majors.rows(), 16, [&](Count begin, Count end) {
    Buffer<double> sum(Count{minor.rank} * minor.rank);
    Matrix weighted(kLargestGroup, minor.rank);
    std::array<AddOuter, kLargestGroup> products;
    for (Count at = begin; at < end; ++at) {
      const Count group = first + at;
      const Count count = groups[group + 1] - groups[group];
      for (Count row = 0; row < count; ++row) {
        const Sketch::DesignRow& design = sketch[groups[group] + row];
        const double* direction = minor.row(design.minor);
        weighted.row(row) = design.gram_weight * MatrixIn(direction, 1, minor.rank);
        products[row] = {direction, &weighted(row, 0), sum.data()};
      }
      std::fill(sum.begin(), sum.end(), 0.0);
      compute(std::span(products).first(count), {minor.rank, minor.rank});
      pack_triangle(sum.data(), minor.rank, 1.0, &minors(at, 0));
      pack_outer(sketch.major().row(sketch[groups[group]].major), sketch.major().rank,
                 &majors(at, 0));
    }
  });
}

}  // namespace

Sketch::Sketch(std::span<const Core> left, std::span<const Core> right, const Index* indices,
               Count count)
    : mode_(static_cast<int>(left.size())) {
  const auto add_column = [&](const Core& core) {
    columns_.push_back({indices + std::ssize(columns_) * count, core.size});
  };
  std::for_each(left.begin(), left.end(), add_column);
  std::for_each(right.rbegin(), right.rend(), add_column);
  left_ = chain_rows(left, {columns_.begin(), columns_.begin() + mode_}, count);
  right_ = chain_rows(right, {columns_.rbegin(), columns_.rend() - mode_}, count);
  merge_draws(count);
}

void Sketch::merge_draws(Count count) {
  const ChainRows& high = major();
  const ChainRows& low = minor();
  const int shift = bits_for(low.norms.size());
  Buffer<Key> pairs(count);
  parallel_blocks(count, 4 * kRowsPerTask, [&](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      pairs[at] = Key{high.row_of[at]} << shift | low.row_of[at];
    }
  });
  const auto sorted =
      sort_with_positions(std::move(pairs), {0, shift + bits_for(high.norms.size())});
  const auto repeats =
      find_runs(count, [&](Count at) { return sorted.keys[at] != sorted.keys[at - 1]; });

  rows_ = Buffer<DesignRow>(repeats.size() - 1);
  const double per_draw = static_cast<double>(unknowns()) / static_cast<double>(count);
  parallel_blocks(size(), kRowsPerTask, [&](Count begin, Count end) {
    for (Count row = begin; row < end; ++row) {
      const Key pair = sorted.keys[repeats[row]];
      const auto major = static_cast<Node>(pair >> shift);
      const auto minor = static_cast<Node>(pair & ((Key{1} << shift) - 1));
      const double weight = per_draw * static_cast<double>(repeats[row + 1] - repeats[row]);
      rows_[row] = {major, minor, sorted.payload[repeats[row]], weight,
                    weight / high.norms[major] / low.norms[minor]};
    }
  });
}

// The sum of kron(l l^T, r r^T) is, entry for entry, the product of two tall matrices whose rows
// are those triangles, with one row for each group.
void Sketch::gram(Count begin, Count end, MatrixOut out) const {
  auto groups = find_runs(end - begin, [rows = rows_.data() + begin](Count row) {
    return rows[row].major != rows[row - 1].major || row % kLargestGroup == 0;
  });
  for (Count& start : groups) start += begin;
  const Count height = triangle_size(major().rank);
  const Count width = triangle_size(minor().rank);
  const Count batch =
      std::min(groups.size() - 1, std::max<Count>(1024, (1 << 22) / (height + width)));
  Buffer<double> majors(batch * height);
  Buffer<double> minors(batch * width);
  Matrix packed = Matrix::Zero(height, width);
  Matrix product(height, width);
  for (Count first = 0; first < groups.size() - 1; first += batch) {
    const Count count = std::min(batch, groups.size() - 1 - first);
    pack_groups(*this, groups, first, {majors.data(), count, height},
                {minors.data(), count, width});
    multiply(StridedMatrix::of({majors.data(), count, height}).transposed(),
             {minors.data(), count, width}, {product.data(), height, width});
    packed += product;
  }
  unpack_gram(packed, out);
}

void Sketch::unpack_gram(const Matrix& packed, MatrixOut out) const {
  const Count right_rank = right_.rank;
  parallel_blocks(unknowns(), 32, [&](Count begin, Count end) {
    for (Count row = begin; row < end; ++row) {
      for (Count l = 0; l < left_.rank; ++l) {
        const Count left = triangle_position(left_.rank, row / right_rank, l);
        for (Count r = 0; r < right_rank; ++r) {
          const Count right = triangle_position(right_rank, row % right_rank, r);
          out(row, l * right_rank + r) =
              major_is_left() ? packed(left, right) : packed(right, left);
        }
      }
    }
  });
}

void Sketch::weighted_rows(std::span<const Count> rows, MatrixOut out) const {
  parallel_blocks(out.rows(), 256, [&](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      const DesignRow& row = rows_[rows[at]];
      const MatrixIn l(left_.row(major_is_left() ? row.major : row.minor), left_.rank, 1);
      const MatrixIn r(right_.row(major_is_left() ? row.minor : row.major), 1, right_.rank);
      for (int a = 0; a < left_.rank; ++a) {
        out.row(at).segment(a * right_.rank, right_.rank) = row.fibre_weight * l(a, 0) * r.row(0);
      }
    }
  });
}

// Some rows, in runs that share their major row.
struct Sketch::Groups {
  Buffer<Count> starts;
  Buffer<double> majors;  // the direction for each run
  Buffer<Index> minors;   // the number for each row
  int major_rank;
  const ChainRows* minor;

  MatrixIn firsts() const { return {majors.data(), starts.size() - 1, major_rank}; }
  PairRuns pairs() const { return {starts, minor->directions.data(), minor->rank, minors.data()}; }
};

Sketch::Groups Sketch::groups_of(Count begin, Count end) const {
  const DesignRow* rows = rows_.data() + begin;
  const int rank = major().rank;
  Groups groups{
      find_runs(end - begin, [rows](Count row) { return rows[row].major != rows[row - 1].major; }),
      {},
      Buffer<Index>(end - begin),
      rank,
      &minor()};
  groups.majors = Buffer<double>((groups.starts.size() - 1) * rank);
  parallel_runs(groups.starts, kRowsPerTask, [&](Count first, Count last) {
    for (Count run = first; run < last; ++run) {
      std::copy_n(major().row(rows[groups.starts[run]].major), rank, &groups.majors[run * rank]);
    }
    for (Count row = groups.starts[first]; row < groups.starts[last]; ++row) {
      groups.minors[row] = static_cast<Index>(rows[row].minor);
    }
  });
  return groups;
}

Count Sketch::unknown_at(Count major_place, Count minor_place) const {
  return major_is_left() ? major_place * right_.rank + minor_place
                         : minor_place * right_.rank + major_place;
}

// (rows, s): matrix @ a, for design rows of unit length.
Buffer<double> Sketch::times_directions(MatrixIn matrix, const Groups& groups) const {
  const int length = static_cast<int>(matrix.rows());
  Matrix array(unknowns(), length);  // (minor rank, major rank, s)
  for (Count row = 0; row < unknowns(); ++row) {
    array.row(row) = matrix.col(unknown_at(row % major().rank, row / major().rank));
  }
  Buffer<double> products(groups.minors.size() * length);
  Bilinear({array.data(), minor().rank, major().rank, length})
      .multiply(groups.firsts(), groups.pairs(), {products.data(), groups.minors.size(), length});
  return products;
}

void Sketch::sum_with_directions(MatrixIn vectors, const Groups& groups, MatrixOut out) const {
  const Matrix total = sum_of_outer_products(groups.firsts(), groups.pairs(), vectors);
  for (Count row = 0; row < total.rows(); ++row) {  // of (minor rank, s)
    for (Count column = 0; column < total.cols(); ++column) {
      out(row % out.rows(), unknown_at(column, row / out.rows())) = total(row, column);
    }
  }
}

// The new row is d |a|, where d = basis @ a / |a|. Its chance is |d|^2 |a|^2 / s.
void Sketch::reduce(MatrixIn basis) {
  const int rank = static_cast<int>(basis.rows());
  ChainRows reduced{
      rank, times_directions(basis, groups_of(0, size())), Buffer<double>(size()), {}};
  MatrixOut directions(reduced.directions.data(), size(), rank);
  const double share = static_cast<double>(rank) / static_cast<double>(unknowns());
  parallel_blocks(size(), kRowsPerTask, [&](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      DesignRow& row = rows_[at];
      const double length = directions.row(at).norm();
      const double inverse = length > 0 ? 1 / length : 0.0;
      directions.row(at) *= inverse;
      reduced.norms[at] = length * major().norms[row.major] * minor().norms[row.minor];
      row = {0, static_cast<Node>(at), row.draw, share * row.gram_weight,
             share * row.fibre_weight * inverse};
    }
  });
  left_ = chain_rows({}, {}, 0);
  right_ = std::move(reduced);
}

void Sketch::times_gram(MatrixIn matrix, Count begin, Count end, MatrixOut out) const {
  const Groups groups = groups_of(begin, end);
  Buffer<double> products = times_directions(matrix, groups);
  MatrixOut vectors(products.data(), end - begin, matrix.rows());
  parallel_blocks(vectors.rows(), kRowsPerTask, [&](Count first, Count last) {
    for (Count at = first; at < last; ++at) vectors.row(at) *= rows_[begin + at].gram_weight;
  });
  sum_with_directions({vectors.data(), vectors.rows(), vectors.cols()}, groups, out);
}

void Sketch::sum_with(MatrixOut vectors, Count begin, MatrixOut out) const {
  parallel_blocks(vectors.rows(), kRowsPerTask, [&](Count first, Count last) {
    for (Count at = first; at < last; ++at) vectors.row(at) *= rows_[begin + at].fibre_weight;
  });
  sum_with_directions({vectors.data(), vectors.rows(), vectors.cols()},
                      groups_of(begin, begin + vectors.rows()), out);
}

}  // namespace ttals
