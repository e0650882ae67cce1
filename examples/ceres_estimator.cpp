// Ceres finds a pose from sightings of known beacons. The robot stands on the floor, which becomes
// a constraint. Prints the message that a node would publish. Needs Ceres 2.1 or later.

#include <ceres/ceres.h>

#include <constrained_cov_msgs/eigen.hpp>
#include <iostream>

namespace cov = constrained_cov_msgs;
using cov::msg::Estimate;

struct Sighting {
  Eigen::Vector3d beacon, seen;

  template <class T>
  bool operator()(const T* position, const T* rotation, T* residual) const {
    using Vector = Eigen::Matrix<T, 3, 1>;
    const Eigen::Quaternion<T> world_from_body(rotation);
    const Vector predicted = world_from_body.conjugate() * (beacon.cast<T>() - Vector(position));
    Eigen::Map<Vector>{residual} = (predicted - seen.cast<T>()) / T(0.1);
    return true;
  }
};

int main() {
  Eigen::Vector3d position = Eigen::Vector3d::Zero();
  Eigen::Quaterniond rotation = Eigen::Quaterniond::Identity();

  ceres::Problem problem;
  for (const Sighting& sighting : {Sighting{{4, 2, 1}, {0, -3, 1}}, Sighting{{1, 6, 2}, {4, 0, 2}},
                                   Sighting{{-1, 0, 0}, {-2, 2, 0}},
                                   Sighting{{5, 5, 0}, {0, 1, 0}}}) {
    auto* cost = new ceres::AutoDiffCostFunction<Sighting, 3, 3, 4>(new Sighting(sighting));
    auto* kernel = new ceres::CauchyLoss(3);  // the last sighting is of another beacon
    problem.AddResidualBlock(cost, kernel, position.data(), rotation.coeffs().data());
  }
  problem.SetManifold(rotation.coeffs().data(), new ceres::EigenQuaternionManifold);
  ceres::Solver::Summary summary;
  ceres::Solve({}, &problem, &summary);

  Eigen::SparseMatrix<double> floor(1, 6);  // the Jacobian of z = 0
  floor.insert(0, 2) = 1;

  ceres::Problem::EvaluateOptions options;
  options.parameter_blocks = {position.data(), rotation.coeffs().data()};  // the column order
  std::vector<double> residuals;
  ceres::CRSMatrix jacobian, weighted;
  problem.Evaluate(options, nullptr, nullptr, nullptr, &weighted);
  options.apply_loss_function = false;  // the noise shows only before the kernels
  problem.Evaluate(options, nullptr, &residuals, nullptr, &jacobian);

  Eigen::VectorXd scale(6);
  scale << 1, 1, 1, 0.5, 0.5, 0.5;  // Ceres steps a quaternion by half angles

  cov::msg::RobustEstimate message;
  auto& estimate = message.estimate;
  estimate.header.frame_id = "map";
  cov::add_variable(estimate, "x0", Estimate::POSE3_ROS,
                    cov::pose_mean(Eigen::Translation3d(position) * rotation));
  cov::set_least_squares(estimate, cov::from_ceres(jacobian) * scale.asDiagonal(),
                         Eigen::VectorXd::Map(residuals.data(), jacobian.num_rows));
  cov::set_weights(message, cov::weights_between(cov::from_ceres(jacobian),
                                                 cov::from_ceres(weighted)));
  cov::set_constraints(estimate, floor, position.tail<1>());

  std::cout.precision(17);
  to_block_style_yaml(message, std::cout);  // in a node: publisher->publish(message)
}
