float:
  any: &alpha_cng
  - base_args: ['@metric']
    constructor: AlphaCng
    disabled: false
    docker_tag: ann-benchmarks-alpha_cng
    module: ann_benchmarks.algorithms.alpha_cng
    name: alpha-cng
    run_groups:
      default:
        arg_groups: [{lean: false}]
        args: {}
        query_args: [[10, 14, 20, 28, 40, 60, 80, 120, 200, 400, 800]]
      lean:
        arg_groups: [{lean: true}]
        args: {}
        query_args: [[10, 14, 20, 28, 40, 60, 80, 120, 200, 400, 800]]
bit:
  hamming: *alpha_cng
