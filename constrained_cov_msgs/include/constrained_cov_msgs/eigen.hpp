// Fills a constrained_cov_msgs/Estimate from Eigen types. Link the messages and Eigen3::Eigen.
//
//   msg::Estimate estimate;
//   add_variable(estimate, "x0", msg::Estimate::POSE2_WORLD, pose, nanoseconds);  // for each
//   set_information(estimate, information);  // or set_least_squares(estimate, jacobian, residuals)
//   set_constraints(estimate, constraint_jacobian);
//
// A msg::LeastSquaresEstimate is filled alike, but takes its cost from set_least_squares, and then
// optionally describe_factor for each factor in turn.
//
// With robust kernels, fill the `estimate` of a msg::RobustEstimate from the rows before their
// weights, and then call set_weights.
//
// Matrices are any sparse matrix, map, view or expression; for a dense one, pass .sparseView().
// A wrong shape throws std::invalid_argument and leaves the message as it was. The numbers
// themselves are checked by the node.

#ifndef CONSTRAINED_COV_MSGS__EIGEN_HPP_
#define CONSTRAINED_COV_MSGS__EIGEN_HPP_

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <Eigen/SparseCore>
#include <algorithm>
#include <cstdint>
#include <limits>
#include <numeric>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "constrained_cov_msgs/msg/estimate.hpp"
#include "constrained_cov_msgs/msg/least_squares_estimate.hpp"
#include "constrained_cov_msgs/msg/robust_estimate.hpp"

namespace constrained_cov_msgs {
namespace detail {

constexpr std::int64_t second = 1'000'000'000;
constexpr std::int64_t largest_index = std::numeric_limits<std::int32_t>::max();

struct Layout {
  Eigen::Index stored;       // numbers in the mean, without lifted features
  Eigen::Index coordinates;  // rows of the matrices, likewise
};

inline Layout layout_of(std::uint8_t kind) {
  switch (kind) {
    case msg::Estimate::VECTOR:
    case msg::Estimate::ROTATION2:
      return {1, 1};
    case msg::Estimate::POINT2:
      return {2, 2};
    case msg::Estimate::POINT3:
    case msg::Estimate::POSE2_WORLD:
    case msg::Estimate::POSE2_BODY:
      return {3, 3};
    case msg::Estimate::POSE2_COS_SIN:
      return {4, 4};
    case msg::Estimate::POSE3_GTSAM:
    case msg::Estimate::POSE3_ROS:
      return {7, 6};
    case msg::Estimate::POSITION_QUATERNION:
      return {7, 7};
    case msg::Estimate::ROTATION3:
      return {4, 3};
    case msg::Estimate::NAV_STATE:
      return {10, 9};
    default:
      throw std::invalid_argument(std::to_string(kind) + " is not a known kind");
  }
}

inline void require_count(const char* what, std::int64_t count, std::int64_t needed) {
  if (count != needed) {
    throw std::invalid_argument(std::string(what) + ": " + std::to_string(count) + " given, " +
                                std::to_string(needed) + " needed");
  }
}

template <class Derived>
std::vector<double> numbers(const std::string& what, const Eigen::DenseBase<Derived>& vector) {
  if (vector.rows() > 1 && vector.cols() > 1) {
    throw std::invalid_argument(what + " must be one row or one column");
  }
  const Eigen::MatrixXd values = vector.derived().matrix().template cast<double>();
  return std::vector<double>(values.data(), values.data() + values.size());
}

template <class Matrix>
auto by_rows(const Matrix& matrix) {
  using Index = typename Matrix::StorageIndex;
  Eigen::SparseMatrix<typename Matrix::Scalar, Eigen::RowMajor, Index> rows;
  rows = matrix;
  rows.makeCompressed();
  return rows;
}

}  // namespace detail

// How many columns the matrices must have, for the variables added so far.
template <class Message>
std::int64_t dimension(const Message& estimate) {
  return std::accumulate(estimate.sizes.begin(), estimate.sizes.end(), std::int64_t{0});
}

// Stored zeros are kept: while the pattern stays the same, the node reuses its analysis.
template <class Matrix>
msg::SparseMatrix to_message(const Matrix& matrix) {
  const auto rows = detail::by_rows(matrix);
  if (rows.rows() > detail::largest_index || rows.cols() > detail::largest_index ||
      rows.nonZeros() > detail::largest_index) {
    throw std::invalid_argument("the matrix is too large for the message's 32-bit indices");
  }
  msg::SparseMatrix message;
  message.rows = static_cast<std::uint32_t>(rows.rows());
  message.columns = static_cast<std::uint32_t>(rows.cols());
  message.indptr.assign(rows.outerIndexPtr(), rows.outerIndexPtr() + rows.rows() + 1);
  message.indices.assign(rows.innerIndexPtr(), rows.innerIndexPtr() + rows.nonZeros());
  message.data.assign(rows.valuePtr(), rows.valuePtr() + rows.nonZeros());
  return message;
}

// x y z qx qy qz qw: the mean of every 3D pose kind.
inline Eigen::Matrix<double, 7, 1> pose_mean(const Eigen::Isometry3d& world_from_body) {
  Eigen::Matrix<double, 7, 1> mean;
  mean << world_from_body.translation(), Eigen::Quaterniond(world_from_body.linear()).coeffs();
  return mean;
}

// Appends a variable, in the order of the matrices' columns. `mean` is stored as its kind says, and
// any further numbers are lifted features. A stamp (nanoseconds) newer than the header's replaces
// it. If no variable has one, set the header's yourself, and the last pose takes it.
template <class Derived, class Message>
void add_variable(Message& estimate, const std::string& name, std::uint8_t kind,
                  const Eigen::DenseBase<Derived>& mean,
                  std::int64_t stamp = msg::Estimate::NO_STAMP) {
  const detail::Layout layout = detail::layout_of(kind);
  const std::vector<double> values = detail::numbers("the mean of " + name, mean);
  if (mean.size() < layout.stored) {
    detail::require_count(("numbers in the mean of " + name).c_str(), mean.size(), layout.stored);
  }
  if (stamp < msg::Estimate::NO_STAMP || stamp / detail::second > detail::largest_index) {
    throw std::invalid_argument("the stamp of " + name + " is beyond what a ROS header holds");
  }
  if (stamp != msg::Estimate::NO_STAMP || !estimate.stamps.empty()) {
    estimate.stamps.resize(estimate.kinds.size(), std::int64_t{msg::Estimate::NO_STAMP});
    estimate.stamps.push_back(stamp);
  }
  auto& newest = estimate.header.stamp;
  if (stamp > newest.sec * detail::second + newest.nanosec) {
    newest.sec = static_cast<std::int32_t>(stamp / detail::second);
    newest.nanosec = static_cast<std::uint32_t>(stamp % detail::second);
  }
  estimate.names.push_back(name);
  estimate.kinds.push_back(kind);
  estimate.sizes.push_back(
      static_cast<std::uint32_t>(mean.size() - layout.stored + layout.coordinates));
  estimate.mean.insert(estimate.mean.end(), values.begin(), values.end());
}

// Symmetric, or one triangle. It may be singular.
template <class Matrix>
void set_information(msg::Estimate& estimate, const Matrix& information) {
  detail::require_count("rows of the information", information.rows(), dimension(estimate));
  detail::require_count("columns of the information", information.cols(), dimension(estimate));
  estimate.information = to_message(information);
}

// From whitened residuals r and their Jacobian J: the information J'J (its upper triangle), and
// the cost r'r and gradient J'r, with which the node tests the estimate without truth.
template <class Matrix, class Derived>
void set_least_squares(msg::Estimate& estimate, const Matrix& jacobian,
                       const Eigen::DenseBase<Derived>& residuals) {
  detail::require_count("columns of the Jacobian", jacobian.cols(), dimension(estimate));
  detail::require_count("residuals", residuals.size(), jacobian.rows());
  const std::vector<double> values = detail::numbers("residuals", residuals);
  const Eigen::Map<const Eigen::VectorXd> r(values.data(), residuals.size());
  // In double, because squaring a float Jacobian would lose most of its digits.
  using Sparse = Eigen::SparseMatrix<double, Eigen::RowMajor, typename Matrix::StorageIndex>;
  const Sparse j = detail::by_rows(jacobian).template cast<double>();
  const Sparse information = j.transpose() * j;
  estimate.information = to_message(information.template triangularView<Eigen::Upper>());
  estimate.gradient = detail::numbers("gradient", Eigen::VectorXd(j.transpose() * r));
  estimate.cost = r.squaredNorm();
  estimate.residual_count = static_cast<std::uint32_t>(r.size());
}

// The same as they are, which keeps the digits that J'J loses. Earlier factors are forgotten.
template <class Matrix, class Derived>
void set_least_squares(msg::LeastSquaresEstimate& estimate, const Matrix& jacobian,
                       const Eigen::DenseBase<Derived>& residuals) {
  detail::require_count("columns of the Jacobian", jacobian.cols(), dimension(estimate));
  detail::require_count("residuals", residuals.size(), jacobian.rows());
  std::vector<double> values = detail::numbers("residuals", residuals);
  estimate.whitened_jacobian = to_message(jacobian);
  estimate.residuals = std::move(values);
  estimate.factor_sizes.clear();
  estimate.factor_names.clear();
  estimate.factor_stamps.clear();
  estimate.group_names.clear();
  estimate.groups.clear();
}

// Says that the next rows are one factor. `groups` has a name for each row: rows of the same name
// share one scale of their noise, and an empty name is no group. Describe all factors, or none.
inline void describe_factor(msg::LeastSquaresEstimate& estimate, const std::string& name,
                            const std::vector<std::string>& groups,
                            std::int64_t stamp = msg::LeastSquaresEstimate::NO_STAMP) {
  const std::size_t rows = estimate.whitened_jacobian.rows;
  if (groups.empty() || estimate.groups.size() + groups.size() > rows) {
    throw std::invalid_argument("factor " + name + " has " + std::to_string(groups.size()) +
                                " rows, but " + std::to_string(rows - estimate.groups.size()) +
                                " are left to describe");
  }
  auto& known = estimate.group_names;
  for (const std::string& group : groups) {
    const auto number = std::find(known.begin(), known.end(), group) - known.begin();
    if (!group.empty() && static_cast<std::size_t>(number) == known.size()) known.push_back(group);
    estimate.groups.push_back(group.empty() ? std::int32_t{msg::LeastSquaresEstimate::NO_GROUP}
                                            : static_cast<std::int32_t>(number));
  }
  estimate.factor_sizes.push_back(static_cast<std::uint32_t>(groups.size()));
  estimate.factor_names.push_back(name);
  estimate.factor_stamps.push_back(stamp);
}

// The same for `rows` rows of one group.
inline void describe_factor(msg::LeastSquaresEstimate& estimate, const std::string& name,
                            std::size_t rows, const std::string& group,
                            std::int64_t stamp = msg::LeastSquaresEstimate::NO_STAMP) {
  describe_factor(estimate, name, std::vector<std::string>(rows, group), stamp);
}

// What the kernels multiply the information by: one for each row, or for each described factor.
template <class Derived>
void set_weights(msg::RobustEstimate& robust, const Eigen::DenseBase<Derived>& weights) {
  const auto factors = static_cast<Eigen::Index>(robust.estimate.factor_sizes.size());
  if (factors == 0 || weights.size() != factors) {
    detail::require_count("weights", weights.size(), robust.estimate.whitened_jacobian.rows);
  }
  robust.weights = detail::numbers("weights", weights);
}

// The weight of each row, from the Jacobian without the kernels and the Jacobian with them.
template <class Plain, class Weighted>
Eigen::VectorXd weights_between(const Plain& plain, const Weighted& weighted) {
  detail::require_count("rows of the weighted Jacobian", weighted.rows(), plain.rows());
  const auto before = detail::by_rows(plain);
  const auto after = detail::by_rows(weighted);
  Eigen::VectorXd weights = Eigen::VectorXd::Ones(plain.rows());
  for (Eigen::Index row = 0; row < plain.rows(); ++row) {
    const double length = before.row(row).squaredNorm();
    if (length > 0) weights[row] = after.row(row).squaredNorm() / length;
  }
  return weights;
}

// The Jacobian of the constraints f(x) = 0, a row each, and f(mean).
template <class Matrix, class Derived, class Message>
void set_constraints(Message& estimate, const Matrix& jacobian,
                     const Eigen::DenseBase<Derived>& residual) {
  detail::require_count("columns of the constraint Jacobian", jacobian.cols(), dimension(estimate));
  detail::require_count("constraint residuals", residual.size(), jacobian.rows());
  std::vector<double> values = detail::numbers("the constraint residual", residual);
  estimate.constraint_jacobian = to_message(jacobian);
  estimate.constraint_residual = std::move(values);
}

// For a mean that meets its constraints.
template <class Matrix, class Message>
void set_constraints(Message& estimate, const Matrix& jacobian) {
  set_constraints(estimate, jacobian, Eigen::VectorXd::Zero(jacobian.rows()));
}

// The sum over constraints of multiplier times Hessian.
template <class Matrix, class Message>
void set_curvature(Message& estimate, const Matrix& curvature) {
  detail::require_count("rows of the curvature", curvature.rows(), dimension(estimate));
  detail::require_count("columns of the curvature", curvature.cols(), dimension(estimate));
  estimate.curvature = to_message(curvature);
}

// A ceres::CRSMatrix as an Eigen matrix. Being a template, it needs no Ceres header.
template <class CRSMatrix>
Eigen::SparseMatrix<double, Eigen::RowMajor> from_ceres(const CRSMatrix& matrix) {
  std::vector<Eigen::Triplet<double>> entries;
  entries.reserve(matrix.values.size());
  for (int row = 0; row < matrix.num_rows; ++row) {
    const auto first = static_cast<std::size_t>(matrix.rows[static_cast<std::size_t>(row)]);
    const auto last = static_cast<std::size_t>(matrix.rows[static_cast<std::size_t>(row) + 1]);
    for (std::size_t entry = first; entry < last; ++entry) {
      entries.emplace_back(row, matrix.cols[entry], matrix.values[entry]);
    }
  }
  Eigen::SparseMatrix<double, Eigen::RowMajor> result(matrix.num_rows, matrix.num_cols);
  result.setFromTriplets(entries.begin(), entries.end());
  return result;
}

}  // namespace constrained_cov_msgs

#endif  // CONSTRAINED_COV_MSGS__EIGEN_HPP_
