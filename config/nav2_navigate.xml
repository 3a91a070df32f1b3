<!-- Drive to a pose, with a new plan each second. Nav2's own tree gives up at the first missing
     transform. A robot that was carried off has none for some seconds, so this one tries again
     after any failure, for about a minute. For Humble, the launch takes out error_code_id. -->
<root BTCPP_format="4" main_tree_to_execute="Navigate">
  <BehaviorTree ID="Navigate">
    <RecoveryNode number_of_retries="20">
      <PipelineSequence>
        <RateController hz="1.0">
          <ComputePathToPose goal="{goal}" path="{path}" planner_id="GridBased"
                             error_code_id="{compute_path_error_code}"/>
        </RateController>
        <FollowPath path="{path}" controller_id="FollowPath"
                    error_code_id="{follow_path_error_code}"/>
      </PipelineSequence>
      <Sequence>
        <!-- A cleared costmap counts as current. The wait lets it go stale again if we are lost. -->
        <ClearEntireCostmap service_name="local_costmap/clear_entirely_local_costmap"/>
        <ClearEntireCostmap service_name="global_costmap/clear_entirely_global_costmap"/>
        <Wait wait_duration="2"/>
      </Sequence>
    </RecoveryNode>
  </BehaviorTree>
</root>
