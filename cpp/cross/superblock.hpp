// The part of a function's unfolding in which one bond's pivots are sought.
#pragma once

#include <optional>

#include "cross/entry_cache.hpp"

namespace ttals {

// A pivot is a whole index: its prefix names a row of a bond's unfolding, and its suffix a column.
using Point = std::vector<Index>;
using Points = std::vector<Point>;

// A function whose modes may be taken from the last, so that both half sweeps run alike.
struct Oracle {
  EntryCache& cache;
  const EntryCache::Function& function;
  std::vector<Count> sizes;  // in the sweep's order
  bool is_mirrored;

  Count order() const { return std::ssize(sizes); }
  Count mode_at(Count position) const { return is_mirrored ? order() - 1 - position : position; }
  PointKey key_of(const Point& point, Count begin, Count end) const;
};

struct Cell {
  Count row;
  Count column;
};

// Rows are (prefix, index of this mode) and columns (suffix, index of the next mode), for the
// prefixes of the pivots one bond back and the suffixes of those one bond on. Any other suffix can
// be added as a column.
class Superblock {
 public:
  Superblock(const Oracle& oracle, Count position, const Points& behind, const Points& ahead);

  Count rows() const { return std::ssize(row_keys_); }
  Count columns() const { return std::ssize(column_keys_); }
  Count prefixes() const { return std::ssize(behind_); }
  Count suffixes() const { return std::ssize(ahead_); }
  Count row_size() const { return oracle_.sizes[position_]; }
  Count column_size() const { return oracle_.sizes[position_ + 1]; }

  std::optional<Count> row_of(const Point& point) const;
  Count column_of(const Point& point);  // which is added if it is new
  Point point_at(Cell cell) const;
  PointKey key_at(Cell cell) const { return row_keys_[cell.row] + column_keys_[cell.column]; }

  // The values at cell_at(0), ..., cell_at(count - 1).
  template <class Scalar>
  std::vector<Scalar> values(Count count, const std::function<Cell(Count)>& cell_at) const;

 private:
  template <class Out>
  void locate(Cell cell, const Out& set_index) const;

  const Oracle& oracle_;
  Count position_;
  const Points& behind_;
  const Points& ahead_;
  Points added_;
  std::vector<PointKey> row_keys_, column_keys_;
};

}  // namespace ttals
