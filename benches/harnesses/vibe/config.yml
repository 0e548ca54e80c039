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
          beam: [100, 115, 130, 150, 175, 200, 250, 320, 420, 600, 1000, 2000, 5000]
uint8: *every_type
int8: *every_type
binary: *every_type
