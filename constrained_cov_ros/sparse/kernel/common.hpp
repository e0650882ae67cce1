// Types shared by the kernel. Bad input throws std::invalid_argument, a limit std::overflow_error.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <memory>
#include <numeric>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

// Hot loops are built twice and chosen at load time, so one binary suits every x86-64.
// Such a function must not throw: GCC cannot unwind through the dispatcher.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define CCOV_HAS_CLONES
#define CCOV_HOT __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define CCOV_HOT
#endif
#define CCOV_INLINE inline __attribute__((always_inline))

namespace ccov {

using Size = std::int64_t;
using Ints = std::vector<int>;
using Sizes = std::vector<Size>;
using Reals = std::vector<double>;

constexpr double kInfinity = std::numeric_limits<double>::infinity();

// A large array. Huge pages spare it thousands of page faults, each dearer than filling the page.
template <class Real>
class Buffer {
 public:
  Buffer(Size size, bool zeroed) {
    const size_t bytes = (size + 1) * sizeof(Real);
    data_.reset(static_cast<Real*>(zeroed ? std::calloc(bytes, 1) : std::malloc(bytes)));
    if (!data_) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    constexpr std::uintptr_t kHuge = 2 << 20;
    const auto start = reinterpret_cast<std::uintptr_t>(data());
    const std::uintptr_t from = (start + kHuge - 1) & -kHuge, to = (start + bytes) & -kHuge;
    if (from < to) madvise(reinterpret_cast<void*>(from), to - from, MADV_HUGEPAGE);
#endif
  }
  Real* data() const { return data_.get(); }

 private:
  struct Free {
    void operator()(Real* memory) const { std::free(memory); }
  };
  std::unique_ptr<Real, Free> data_;
};

struct Csr {
  int rows = 0;
  int columns = 0;
  const int* start = nullptr;
  const int* index = nullptr;
  const double* value = nullptr;

  int entries() const { return start ? start[rows] : 0; }
};

// A list of integer lists, stored flat.
struct Lists {
  Sizes start{0};
  Ints item;

  struct Range {
    const int* first;
    const int* last;
    const int* begin() const { return first; }
    const int* end() const { return last; }
    int size() const { return static_cast<int>(last - first); }
  };

  int count() const { return static_cast<int>(start.size()) - 1; }
  Range operator[](int list) const {
    return {item.data() + start[list], item.data() + start[list + 1]};
  }
  void close() { start.push_back(static_cast<Size>(item.size())); }
  bool operator==(const Lists& other) const { return start == other.start && item == other.item; }
};

// Collects the (list, item) pairs that `visit` emits; it is called twice, to count and to fill.
template <class Visit>
Lists group(int lists, Visit visit) {
  Lists grouped;
  grouped.start.assign(lists + 1, 0);
  visit([&](int list, int) { ++grouped.start[list + 1]; });
  std::partial_sum(grouped.start.begin(), grouped.start.end(), grouped.start.begin());
  grouped.item.resize(grouped.start.back());
  Sizes next(grouped.start.begin(), grouped.start.end() - 1);
  visit([&](int list, int item) { grouped.item[next[list]++] = item; });
  return grouped;
}

// For each of `count` items, the lists that hold it.
inline Lists transposed(const Lists& lists, int count) {
  return group(count, [&](auto emit) {
    for (int list = 0; list < lists.count(); ++list) {
      for (const int item : lists[list]) emit(item, list);
    }
  });
}

// Which scalar entries belong to which variable.
struct Layout {
  Ints offset{0};
  Ints owner;

  Layout(const int* sizes, int count) {
    for (int v = 0; v < count; ++v) offset.push_back(offset.back() + sizes[v]);
    owner.resize(offset.back());
    for (int v = 0; v < count; ++v) std::fill_n(owner.begin() + offset[v], sizes[v], v);
  }
  int variables() const { return static_cast<int>(offset.size()) - 1; }
  int states() const { return offset.back(); }
  int size(int variable) const { return offset[variable + 1] - offset[variable]; }
};

// The two parts of SplitMix64.
constexpr std::uint64_t kGolden = 0x9e3779b97f4a7c15;
CCOV_INLINE std::uint64_t mixed(std::uint64_t bits) {
  bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
  return bits ^ bits >> 31;
}

template <class... Arguments>
std::string format(const char* pattern, Arguments... arguments) {
  char text[320];
  std::snprintf(text, sizeof text, pattern, arguments...);
  return text;
}

inline void require_fill(double entries, double limit) {
  if (entries > limit) {
    throw std::overflow_error(format(
        "the factorization needs some %.3g numbers or more, above the limit max_fill = %.3g", entries,
        limit));
  }
}

inline void require_work(double multiplications, double limit, const char* what) {
  if (multiplications > limit) {
    throw std::overflow_error(format("%s needs the work of some %.3g multiplications, above the limit max_work = %.3g",
                                     what, multiplications, limit));
  }
}

template <class Real>
Real* scratch(std::vector<Real>& buffer, Size size) {
  if (static_cast<Size>(buffer.size()) < size) buffer.resize(size);
  return buffer.data();
}

}  // namespace ccov
