// Which thread takes which fronts, in which order, and where their working matrices lie.
//
// A front adds its update to its parent's at once, so that siblings never wait in memory. The
// parent's matrix thus lives from its first child's end to its own. With the largest child first,
// at most log2(fronts) of them live at a time. Inversion takes the same steps backwards.
#pragma once

#include "fronts.hpp"

namespace ccov {

// Multiplications. Starting a thread costs about as much as a million.
constexpr double kWorthAThread = 1e7;

struct Slot {
  Size stack = 0;      // where the front's height x height matrix lies in its thread's stack
  Size handover = -1;  // if the parent is in another task: where below x below numbers pass between
  bool opens_parent = false, is_leaf = true;  // within the task
};

struct Schedule {
  Lists task_fronts;  // parts of the tree that one thread works through
  Ints task_parent{-1};
  std::vector<Slot> slots;  // by front
  Size stack_size = 0, handover_size = 0;
  double work = 0;  // about the number of multiplications in the factorization

  Schedule() = default;
  explicit Schedule(const FrontTree& tree) : slots(tree.fronts.size()) {
    const Ints task_of = divide(tree.fronts), order = largest_child_first(tree);
    task_fronts = group(static_cast<int>(task_parent.size()), [&](auto emit) {
      for (const int f : order) emit(task_of[f], f);
    });
    place(tree.fronts, task_of);
  }

  int threads_worth(int cost, int most) const { return cost * work > kWorthAThread ? std::max(most, 1) : 1; }

 private:
  // Cuts the tree where heavy subtrees meet, and returns each front's task.
  Ints divide(const std::vector<Front>& fronts) {
    const int count = static_cast<int>(fronts.size());
    Reals subtree(count + 1, 0.0);
    const auto above = [&](int f) { return fronts[f].parent < 0 ? count : fronts[f].parent; };
    for (int f = 0; f < count; ++f) {
      subtree[f] += fronts[f].work();
      subtree[above(f)] += subtree[f];
    }
    work = subtree[count];
    // A single front is not worth the matrix that it would leave waiting.
    const auto heavy = [&](int f) {
      return subtree[f] > std::max({work / 64, 5e5, 100.0 * fronts[f].below * fronts[f].below});
    };
    Ints heavy_children(count + 1, 0), task_of(count + 1, 0);
    for (int f = 0; f < count; ++f) heavy_children[above(f)] += heavy(f);
    for (int f = count - 1; f >= 0; --f) {
      task_of[f] = task_of[above(f)];
      if (!heavy(f) || heavy_children[above(f)] < 2) continue;
      task_parent.push_back(task_of[f]);
      task_of[f] = static_cast<int>(task_parent.size()) - 1;
    }
    return task_of;
  }

  static Ints largest_child_first(const FrontTree& tree) {
    const int count = static_cast<int>(tree.fronts.size());
    Ints size(count, 1), start(count), order(count);
    for (int f = 0; f < count; ++f) {
      if (tree.fronts[f].parent >= 0) size[tree.fronts[f].parent] += size[f];
    }
    for (int f = count - 1; f >= 0; --f) {
      if (tree.fronts[f].parent < 0) start[f] = f + 1 - size[f];
      order[start[f] + size[f] - 1] = f;
      const Lists::Range children = tree.children[f];
      if (children.size() == 0) continue;
      const int largest = *std::max_element(children.begin(), children.end(),
                                            [&](int a, int b) { return size[a] < size[b]; });
      start[largest] = start[f];
      int next = start[f] + size[largest];
      for (const int child : children) {
        if (child != largest) start[child] = std::exchange(next, next + size[child]);
      }
    }
    return order;
  }

  // A front and its parent overlap in time without nesting, so they take turns on two stacks.
  void place(const std::vector<Front>& fronts, const Ints& task_of) {
    std::vector<char> side(fronts.size(), 0);
    for (int f = static_cast<int>(fronts.size()) - 1; f >= 0; --f) {
      if (fronts[f].parent >= 0) side[f] = !side[fronts[f].parent];
    }
    Size top[2] = {}, peak[2] = {};
    const auto open = [&](int f) {
      slots[f].stack = top[+side[f]];
      top[+side[f]] += Size{fronts[f].height()} * fronts[f].height();
      peak[+side[f]] = std::max(peak[+side[f]], top[+side[f]]);
    };
    for (const int f : task_fronts.item) {
      const int parent = fronts[f].parent;
      if (slots[f].is_leaf) open(f);
      if (parent >= 0 && task_of[parent] != task_of[f]) {
        slots[f].handover = handover_size;
        handover_size += Size{fronts[f].below} * fronts[f].below;
      } else if (parent >= 0 && std::exchange(slots[parent].is_leaf, false)) {
        slots[f].opens_parent = true;
        open(parent);
      }
      top[+side[f]] = slots[f].stack;
    }
    for (size_t f = 0; f < fronts.size(); ++f) slots[f].stack += side[f] * peak[0];
    stack_size = peak[0] + peak[1];
  }
};

}  // namespace ccov
