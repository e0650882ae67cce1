// Fill-reducing order: approximate minimum degree (Amestoy, Davis and Duff 1996) on weighted nodes.
#pragma once

#include "interrupt.hpp"

namespace ccov {

// An eliminated node becomes a clique, which stands for all the fill that it caused.
class MinimumDegree {
 public:
  MinimumDegree(Lists graph, const Ints& weights) : graph_(std::move(graph)), nodes_(weights.size()) {
    const int count = static_cast<int>(weights.size());
    // Hubs, such as a landmark seen from every pose, would make each step slow. They go last.
    const double hub_degree = std::max(32.0, 6 * std::sqrt(count));
    for (int i = 0; i < count; ++i) {
      const bool hub = graph_[i].size() > hub_degree;
      if (hub && weights[i] > 0) hubs_.push_back(i);
      total_weight_ += weights[i], hub_weight_ += hub * weights[i];
      nodes_[i].weight = hub ? 0 : weights[i];
      nodes_[i].length = graph_[i].size();
      nodes_[i].last_twin = i;
      remaining_ += nodes_[i].weight;
    }
    // Where all are hubs, as when every pose sees every point, this finds the Schur complement.
    std::vector<std::pair<Size, int>> rank(hubs_.empty() ? 0 : count);
    for (const int i : hubs_) {
      rank[i].second = weights[i];
      for (const int j : graph_[i]) rank[i].first += weights[j];
    }
    std::stable_sort(hubs_.begin(), hubs_.end(), [&](int a, int b) { return rank[a] < rank[b]; });
    bucket_.assign(remaining_ + 1, -1);
    same_hash_.assign(count, -1);
    for (int i = count - 1; i >= 0; --i) {
      if (nodes_[i].weight == 0) continue;
      for (const int j : graph_[i]) nodes_[i].degree += nodes_[j].weight;
      enqueue(i);
    }
  }

  // Goes on until it has made `budget` visits in all, and returns whether it is done.
  bool advance(Size budget) {
    for (Size counted = visits_; remaining_ > 0 && visits_ < budget;) {
      if (visits_ - counted > kVisitsPerLook) counted = visits_, checkpoint(kWorkPerLook);
      while (bucket_[lowest_] < 0) ++lowest_;
      const int pivot = bucket_[lowest_];
      eliminate(pivot);
      append(pivot, eliminated_);
    }
    return remaining_ == 0;
  }

  // Once it is done: at least the number of entries in the factor.
  double fill_bound() const { return fill_ + hub_weight_ * total_weight_; }

  // Nodes not yet eliminated go by their present score. Those of weight zero are left out.
  Ints order() const {
    Ints order = eliminated_;
    for (size_t score = lowest_; remaining_ > 0 && score < bucket_.size(); ++score) {
      for (int i = bucket_[score]; i >= 0; i = nodes_[i].next) append(i, order);
    }
    order.insert(order.end(), hubs_.begin(), hubs_.end());
    return order;
  }

 private:
  static constexpr Size kVisitsPerLook = 1 << 15;

  struct Node {
    int weight = 0;  // 0 once eliminated or merged into a twin
    int degree = 0, score = 0;
    int cliques = 0, length = 0;  // its list holds cliques first, then plain neighbours
    int previous = -1, next = -1;
    int next_twin = -1, last_twin = -1;
    int hash = 0;
    int clique_weight = 0;  // 0 unless it is a live clique
    int outside = 0;        // a clique's weight outside the newest clique
    int members = 0;
    Size first_member = 0;
    Size mark = 0;
  };

  Lists graph_;
  std::vector<Node> nodes_;
  Ints bucket_, same_hash_, members_, hubs_, newest_, eliminated_;
  int remaining_ = 0, lowest_ = 0;
  Size mark_ = 0, visits_ = 0;
  double fill_ = 0, hub_weight_ = 0, total_weight_ = 0;

  void append(int leader, Ints& order) const {
    for (int i = leader; i >= 0; i = nodes_[i].next_twin) order.push_back(i);
  }

  int* list(int i) { return graph_.item.data() + graph_.start[i]; }

  void enqueue(int i) {
    Node& node = nodes_[i];
    // A heavy node's fill is shared among its columns. On meshes this saves a third of the work.
    node.score = static_cast<int>(node.degree / std::sqrt(std::sqrt(static_cast<float>(node.weight))));
    node.score = std::min(node.score, node.degree);
    node.previous = -1;
    node.next = bucket_[node.score];
    if (node.next >= 0) nodes_[node.next].previous = i;
    bucket_[node.score] = i;
    lowest_ = std::min(lowest_, node.score);
  }

  void dequeue(int i) {
    const Node& node = nodes_[i];
    (node.previous >= 0 ? nodes_[node.previous].next : bucket_[node.score]) = node.next;
    if (node.next >= 0) nodes_[node.next].previous = node.previous;
  }

  void chain(int leader, int follower) {
    nodes_[nodes_[leader].last_twin].next_twin = follower;
    nodes_[leader].last_twin = nodes_[follower].last_twin;
    nodes_[follower].weight = 0;
  }

  void eliminate(int pivot) {
    const int remaining_before = remaining_;
    dequeue(pivot);
    remaining_ -= nodes_[pivot].weight;
    nodes_[pivot].weight = 0;
    gather_clique(pivot);
    measure_overlaps();
    for (const int i : newest_) prune(i, pivot);
    merge_twins();

    Node& clique = nodes_[pivot];
    clique.first_member = static_cast<Size>(members_.size());
    for (const int i : newest_) clique.clique_weight += nodes_[i].weight;
    const double width = remaining_before - remaining_;
    fill_ += width * (width + clique.clique_weight);
    for (const int i : newest_) {
      Node& node = nodes_[i];
      if (node.weight == 0) continue;
      node.degree = std::min(node.degree + clique.clique_weight, remaining_) - node.weight;
      enqueue(i);
      members_.push_back(i);
      ++clique.members;
    }
  }

  void gather_clique(int pivot) {
    newest_.clear();
    ++mark_;
    const auto take = [&](int i) {
      if (nodes_[i].weight == 0 || nodes_[i].mark == mark_) return;
      nodes_[i].mark = mark_;
      dequeue(i);
      newest_.push_back(i);
    };
    const int* adjacent = list(pivot);
    for (int p = 0; p < nodes_[pivot].cliques; ++p) {
      Node& clique = nodes_[adjacent[p]];
      if (clique.clique_weight == 0) continue;
      for (int m = 0; m < clique.members; ++m) take(members_[clique.first_member + m]);
      clique.clique_weight = 0;
    }
    for (int p = nodes_[pivot].cliques; p < nodes_[pivot].length; ++p) take(adjacent[p]);
  }

  void measure_overlaps() {
    for (const int i : newest_) {
      const int* adjacent = list(i);
      for (int p = 0; p < nodes_[i].cliques; ++p) {
        Node& clique = nodes_[adjacent[p]];
        if (clique.mark != mark_) clique.mark = mark_, clique.outside = clique.clique_weight;
        clique.outside -= nodes_[i].weight;
      }
    }
  }

  // Drops what the newest clique covers. That always includes the pivot or one of its cliques,
  // which frees the slot that the newest clique takes.
  void prune(int i, int pivot) {
    Node& node = nodes_[i];
    int* adjacent = list(i);
    visits_ += node.length;
    int kept = 0;
    Size degree = 0, hash = 0;
    for (int p = 0; p < node.cliques; ++p) {
      Node& clique = nodes_[adjacent[p]];
      if (clique.outside <= 0) clique.clique_weight = 0;
      if (clique.clique_weight == 0) continue;
      degree += clique.outside;
      hash += adjacent[kept++] = adjacent[p];
    }
    const int cliques = kept;
    for (int p = node.cliques; p < node.length; ++p) {
      const Node& other = nodes_[adjacent[p]];
      if (other.weight == 0 || other.mark == mark_) continue;
      degree += other.weight;
      hash += adjacent[kept++] = adjacent[p];
    }
    if (kept == 0) {
      remaining_ -= node.weight;
      return chain(pivot, i);
    }
    adjacent[kept] = adjacent[cliques];
    adjacent[cliques] = pivot;
    node.cliques = cliques + 1;
    node.length = kept + 1;
    node.degree = static_cast<int>(std::min<Size>(node.degree, degree));
    node.hash = static_cast<int>(hash % static_cast<Size>(nodes_.size()));
    node.next = same_hash_[node.hash];
    same_hash_[node.hash] = i;
  }

  // Nodes with the same neighbours are eliminated together.
  void merge_twins() {
    for (const int member : newest_) {
      int i = std::exchange(same_hash_[nodes_[member].hash], -1);
      for (; i >= 0 && nodes_[i].next >= 0; i = nodes_[i].next) {
        Node& node = nodes_[i];
        if (node.weight == 0) continue;
        ++mark_;
        for (int p = 0; p < node.length; ++p) nodes_[list(i)[p]].mark = mark_;
        for (int j = node.next; j >= 0; j = nodes_[j].next) {
          const Node& other = nodes_[j];
          if (other.weight == 0 || other.length != node.length) continue;
          if (std::all_of(list(j), list(j) + other.length,
                          [&](int k) { return nodes_[k].mark == mark_; })) {
            node.weight += other.weight;
            chain(i, j);
          }
        }
      }
    }
  }
};

}  // namespace ccov
