float: &every_type
  any:
  - base_args: ['@metric']
    constructor: AlphaCng
    disabled: false
    module: vibe.algorithms.alpha_cng
    name: alpha-cng
    ood: true
    singularity_image: alpha_cng
    run_groups:
      base:
        args:
          lean: [false, true]
        query_args:
          beam: [10, 14, 20, 28, 40, 60, 100, 130, 160, 200, 300, 500, 1000]
uint8: *every_type
int8: *every_type
binary: *every_type
